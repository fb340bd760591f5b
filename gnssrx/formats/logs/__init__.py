"""The logs of other receivers and sensors."""
