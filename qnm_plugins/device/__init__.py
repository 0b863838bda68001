"""The device, how it plays gates, and the framework-neutral schedule."""
