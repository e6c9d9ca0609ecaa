"""The steps that talk to a device, with their run folder and journal."""
