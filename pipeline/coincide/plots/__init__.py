"""What the datasets' quick-looks are made with, and the page that lists them."""
