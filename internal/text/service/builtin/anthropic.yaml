# Checked against the npm package @anthropic-ai/sdk
id: anthropic
name: Anthropic
variables: [ANTHROPIC_API_KEY, ANTHROPIC_AUTH_TOKEN, CLAUDE_API_KEY, CLAUDE_CODE_OAUTH_TOKEN, ANTHROPIC_KEY]
prefixes: [sk-ant-api03-, sk-ant-admin01-, sk-ant-oat01-, sk-ant-]
hosts: [api.anthropic.com]
hostVariables: [ANTHROPIC_BASE_URL]
shape: "{alnum:95}"
reads: [POST /v1/messages/count_tokens]
