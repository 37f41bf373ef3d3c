"""What a job writes: its log, summary, tables, series and pictures. Nothing here solves."""
