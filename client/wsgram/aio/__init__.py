"""The client for asyncio. A few threads run the methods of `Client`, and a `Watcher` serves all the waits."""
