"""`python -m app.openapi FOLDER` writes out the OpenAPI schema and the example requests."""

import json
import sys
from pathlib import Path

from app.examples import BY_SCHEMA
from app.main import create_app
from app.settings import ServerSettings


def generated_files() -> dict[str, str]:
    documents = {"openapi.json": create_app(ServerSettings.model_construct()).openapi()}
    for examples in BY_SCHEMA.values():
        documents |= {f"examples/{name}.json": each["value"] for name, each in examples.items()}
    return {
        name: json.dumps(d, indent=2, ensure_ascii=False) + "\n" for name, d in documents.items()
    }


if __name__ == "__main__":
    for name, text in generated_files().items():
        path = Path(sys.argv[1], name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
