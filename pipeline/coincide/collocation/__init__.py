"""What several datasets find and build their events with: granules in time, scans, overpasses and swaths."""
