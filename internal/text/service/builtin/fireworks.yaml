id: fireworks
name: Fireworks
variables: [FIREWORKS_API_KEY, FIREWORKS_KEY]
hosts: [api.fireworks.ai]
hostVariables: [FIREWORKS_BASE_URL]
