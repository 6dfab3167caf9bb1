# Checked against the npm package @tavily/core
id: tavily
name: Tavily
variables: [TAVILY_API_KEY, TAVILY_KEY]
prefixes: [tvly-, tvly-dev-, tvly-prod-]
hosts: [api.tavily.com]
placements: [template, credential, "field:api_key"] # older clients
shape: "{alnum:32}"
reads: [POST /search, POST /extract]
