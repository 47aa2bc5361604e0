from dayahead.cli import main

raise SystemExit(main())
