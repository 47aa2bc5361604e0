"""From a portal's export to a site file that can be trusted."""
