"""What the package costs beside a solve."""
