# Checked against the repository mistralai/client-ts
id: mistral
name: Mistral
variables: [MISTRAL_API_KEY, MISTRAL_KEY]
hosts: [api.mistral.ai]
shape: "{alnum:32}"
