# Checked against https://api-docs.deepseek.com/
id: deepseek
name: DeepSeek
variables: [DEEPSEEK_API_KEY, DEEPSEEK_KEY]
hosts: [api.deepseek.com]
hostVariables: [DEEPSEEK_BASE_URL]
shape: "{hex:32}"
forms:
  - {prefix: sk-}
