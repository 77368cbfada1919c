"""The machine: files, processes, threads, compiling, progress and caches."""
