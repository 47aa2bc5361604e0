"""What is learned as a day closes: errors by lead, and day patterns."""
