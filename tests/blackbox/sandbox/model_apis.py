"""Streamed replies in the forms of Anthropic's, OpenAI's and Google's APIs.

Each mock model first asks for one shell command, and then, once it is sent the command's output,
says that it is done.
"""

import json
from typing import Any

Event = dict[str, Any]
COMMAND = "echo ran-in-$BURSAR_SANDBOX > result.txt"
DONE = "The mock model is done."


def anthropic(request: bytes) -> list[Event]:
    block: Event = {"type": "text", "text": ""}
    delta, stop = {"type": "text_delta", "text": DONE}, "end_turn"
    if b'"tool_result"' not in request and b'"name":"Bash"' in request:
        block = {"type": "tool_use", "id": "toolu_1", "name": "Bash", "input": {}}
        delta = {"type": "input_json_delta", "partial_json": json.dumps({"command": COMMAND})}
        stop = "tool_use"
    usage = {"input_tokens": 1, "output_tokens": 1}
    message = {"id": "msg_1", "type": "message", "role": "assistant", "model": "mock"}
    return [
        {"type": "message_start", "message": {**message, "content": [], "usage": usage}},
        {"type": "content_block_start", "index": 0, "content_block": block},
        {"type": "content_block_delta", "index": 0, "delta": delta},
        {"type": "content_block_stop", "index": 0},
        {"type": "message_delta", "delta": {"stop_reason": stop}, "usage": usage},
        {"type": "message_stop"},
    ]


def openai(request: bytes) -> list[Event]:
    content = [{"type": "output_text", "text": DONE}]
    items: list[Event] = [{"type": "message", "role": "assistant", "content": content}]
    if json.loads(request).get("generate") is False:
        items = []
    elif all(item.get("type") != "function_call_output" for item in json.loads(request)["input"]):
        call = {"type": "function_call", "call_id": "call_1", "name": "exec_command"}
        items = [{**call, "arguments": json.dumps({"cmd": COMMAND})}]
    usage = {"input_tokens": 1, "output_tokens": 1, "total_tokens": 2}
    return [
        {"type": "response.created", "response": {"id": "resp_1"}},
        *({"type": "response.output_item.done", "item": item} for item in items),
        {"type": "response.completed", "response": {"id": "resp_1", "usage": usage}},
    ]


def google(request: bytes) -> list[Event]:
    part: Event = {"text": DONE}
    if b'"functionResponse"' not in request:
        part = {"functionCall": {"name": "run_shell_command", "args": {"command": COMMAND}}}
    candidate = {"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}
    return [{"candidates": [candidate], "usageMetadata": {"totalTokenCount": 2}}]


def answer(path: str, request: bytes) -> bytes:
    """Returns server-sent events, or nothing for a path that is no model's."""
    models = {"/messages": anthropic, "/responses": openai, ":streamGenerateContent": google}
    events = next((model(request) for end, model in models.items() if path.endswith(end)), [])
    names = (f"event: {event['type']}\n" if "type" in event else "" for event in events)
    return "".join(
        f"{name}data: {json.dumps(event)}\n\n" for name, event in zip(names, events)
    ).encode()
