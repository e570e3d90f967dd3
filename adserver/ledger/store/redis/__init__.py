"""The store for several processes. Every write is one Lua script, and so atomic."""
