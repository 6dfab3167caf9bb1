# Checked against the repository cohere-ai/cohere-python
id: cohere
name: Cohere
variables: [COHERE_API_KEY, CO_API_KEY, COHERE_KEY]
hosts: [api.cohere.com, api.cohere.ai]
hostVariables: [CO_API_URL]
