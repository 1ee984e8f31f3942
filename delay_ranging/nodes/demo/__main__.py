"""What `scripts/demo` runs."""

try:
    from delay_ranging.nodes.demo.command import main

    raise SystemExit(main())
except KeyboardInterrupt:
    raise SystemExit(130) from None
