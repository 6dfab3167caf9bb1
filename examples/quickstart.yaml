# One tool on the example API, and one agent that may call it. There is no
# value in this file, so it can be kept in git.

integrations:
  - id: example
    baseUrl: http://127.0.0.1:7410
    auth:
      type: bearer
      token: "{{secret.EXAMPLE_KEY}}"

tools:
  - id: greet
    kind: api
    description: Greet someone by name
    integration: example
    api:
      method: GET
      url: /hello
      query:
        name: "{{name}}"

agents:
  - id: demo
    tools: [greet]
    steps:
      - id: plan
        allowedSecrets: [] # nothing resolves in this step
      - id: act
        allowedSecrets: [EXAMPLE_KEY]
