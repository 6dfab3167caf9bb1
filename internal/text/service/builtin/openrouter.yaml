# Checked against https://openrouter.ai/docs/api-keys
id: openrouter
name: OpenRouter
variables: [OPENROUTER_API_KEY, OPENROUTER_KEY]
prefixes: [sk-or-v1-]
hosts: [openrouter.ai/api]
shape: "{hex:64}"
