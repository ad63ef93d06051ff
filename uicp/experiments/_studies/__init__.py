"""What each study does with one split."""
