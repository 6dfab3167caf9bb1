# Checked against the npm package groq-sdk
id: groq
name: Groq
variables: [GROQ_API_KEY, GROQ_KEY]
prefixes: [gsk_]
hosts: [api.groq.com]
hostVariables: [GROQ_BASE_URL]
shape: "{alnum:52}"
