# R's half of r.py. A file holds doubles: the number of axes, their lengths, and the entries.

.receive <- function(file) {
  connection <- file(file, "rb")
  on.exit(close(connection))
  shape <- readBin(connection, "double", readBin(connection, "double"))
  entries <- readBin(connection, "double", prod(shape))
  if (length(shape) > 1) dim(entries) <- shape
  entries
}

.sparse <- function(rows, starts, entries, shape) {
  Matrix::sparseMatrix(i = rows, p = starts, x = entries, dims = shape, index1 = FALSE)
}

.send <- function(value, file) {
  if (isS4(value)) value <- as.matrix(value)
  shape <- if (is.null(dim(value))) length(value) else dim(value)
  writeBin(as.double(c(length(shape), shape, as.vector(value))), file)
}

.clock <- c(NaN, NaN)  # wall and processor seconds

# The value of `call`. A short one is repeated and its best time kept, since the first run in a
# new process also loads code and grows the heap.
timed <- function(call, burst = 1) {
  call <- substitute(call)
  now <- function() c(as.double(Sys.time()), sum(proc.time()[1:2]))
  times <- NULL
  gc()
  repeat {
    start <- now()
    value <- eval(call, parent.frame())
    times <- rbind(times, now() - start)
    if (sum(times[, 2]) > burst || sum(times[, 1]) > 5 * burst || nrow(times) == 5) break
  }
  .clock <<- apply(times, 2, min)
  value
}

.finish <- function(results) {
  for (name in names(results)) .send(results[[name]], paste0(name, ".out"))
  .send(.clock, "clock")
}
