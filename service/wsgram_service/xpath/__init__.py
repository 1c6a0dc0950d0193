"""Users' XPath queries. libxml2 cannot be interrupted, so they run in worker processes that can be killed."""
