"""One run: its loop (`runner`), one tick (`stepper`), the engines and their barrier, and live control."""
