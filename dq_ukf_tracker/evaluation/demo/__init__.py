"""What `dq-ukf demo` shows: a video of the methods side by side, and a plot of their errors."""
