"""The Gymnasium environments, which are thin shells around one `Engine`."""
