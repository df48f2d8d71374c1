"""Drives a server with the MCP SDK: mcp_client.py COMMAND...

It prints the tools' names. For each line of input, [TOOL, ARGUMENTS], it prints the whole result.
"""

import asyncio
import json
import os
import sys

from mcp import Client, StdioServerParameters


async def main() -> None:
    server = StdioServerParameters(command=sys.argv[1], args=sys.argv[2:], env=dict(os.environ))
    async with Client(server) as client:
        listed = await client.list_tools()
        print(json.dumps(sorted(tool.name for tool in listed.tools)), flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            result = await client.call_tool(*json.loads(line))
            print(result.model_dump_json(by_alias=True), flush=True)


if __name__ == "__main__":
    asyncio.run(main())
