import sys

from wsgram_service.agent.main import main

sys.exit(main())
