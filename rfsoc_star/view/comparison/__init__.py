"""Two runs side by side: before and after, or measurement against simulation."""
