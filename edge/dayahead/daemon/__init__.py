"""The process on the controller: it joins the engine to the bus, the clock and the store."""
