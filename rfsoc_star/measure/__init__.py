"""Campaigns: drivers in, stored coupling out."""
