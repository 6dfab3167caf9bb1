# Checked against https://docs.firecrawl.dev/api-reference
id: firecrawl
name: Firecrawl
variables: [FIRECRAWL_API_KEY, FIRECRAWL_KEY]
prefixes: [fc-]
hosts: [api.firecrawl.dev]
hostVariables: [FIRECRAWL_API_URL]
shape: "{hex:32}"
reads: [POST /*/search, POST /*/map]
