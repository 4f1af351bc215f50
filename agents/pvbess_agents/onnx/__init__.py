"""Policies from any framework, as ONNX files. They need the extra `onnx`.

    torch module -> `export` -> policy.onnx -> `policy` (`signature`) -> `process` -> `worker`

The file may be a stranger's, so only `worker` parses or runs it, in a process with limits.
"""
