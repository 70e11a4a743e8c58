"""The command-line programs. This is the only package that imports Hydra.

``describe``, ``leaderboard`` and ``plot`` are one module each. The other modules make up the training command:

1. ``command`` is its entry point. It parses the ``arguments``, and serves ``help`` and ``completion``.
2. Hydra *composes* a config: it merges the defaults, any config files and the *overrides*, which are the ``key=value``
   words. ``loader`` finds the files, ``yaml_text`` reads them, and ``settings_file`` adapts them to Hydra.
3. ``request`` holds the command line with its composed config, and ``job_settings`` turns that into a checked config.
4. ``single`` runs one job. ``sweep`` runs many, each as a ``job``, with the help of ``outcomes`` and ``launchers``.
   ``search`` adds what Optuna needs.
"""
