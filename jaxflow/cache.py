"""Compiled programs kept on disk, so that repeated jobs do not compile again."""

import hashlib
import os
import platform
import re
from pathlib import Path

import jax


def _processor() -> str:
    """Nodes of a cluster share a home folder, and a program may use any instruction of its own."""
    info = Path("/proc/cpuinfo")
    features = re.search(r"(?:flags|Features)\s*:.*", info.read_text()) if info.exists() else None
    description = platform.machine() + (features[0] if features else platform.processor())
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def use_compilation_cache(path: str | os.PathLike[str] | None = None) -> Path:
    """Turn on JAX's persistent compilation cache, and return its folder. Call it before a flow.

    Args:
        path: By default ``JAX_COMPILATION_CACHE_DIR``, or else a folder for this kind of processor
            under ``$XDG_CACHE_HOME/jaxflow`` or ``~/.cache/jaxflow``. It is safe to delete.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    given = path or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = Path(given or home / "jaxflow" / _processor())
    folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    return folder
