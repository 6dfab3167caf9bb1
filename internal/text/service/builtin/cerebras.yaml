id: cerebras
name: Cerebras
variables: [CEREBRAS_API_KEY, CEREBRAS_KEY]
hosts: [api.cerebras.ai]
hostVariables: [CEREBRAS_BASE_URL]
