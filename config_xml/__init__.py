"""Gadgetron chains. This folder is installed as `mcjpdal_gadget.chains`."""
