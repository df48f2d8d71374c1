"""Streams a chat completion with the OpenAI SDK for each line of input.

It prints JSON, a line each: its environment, then each piece of text and a null, or the refusal.
"""

import json
import os
import sys

import openai


def say(value: object) -> None:
    print(json.dumps(value), flush=True)


if __name__ == "__main__":
    # Without the variable, the SDK would turn to the real service.
    assert os.environ["OPENAI_BASE_URL"].startswith("http://127.0.0.1:")
    say(dict(os.environ))
    client = openai.OpenAI(timeout=60)
    for line in sys.stdin:
        try:
            for chunk in client.chat.completions.create(
                model="echo", messages=[{"role": "user", "content": line}], stream=True
            ):
                say(chunk.choices[0].delta.content)
            say(None)
        except openai.APIStatusError as error:
            say({"status": error.status_code, "code": error.code, "message": error.message})
