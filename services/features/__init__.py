"""Band powers and other measures over sliding windows."""
