id: perplexity
name: Perplexity
variables: [PERPLEXITY_API_KEY, PPLX_API_KEY, PERPLEXITY_KEY]
prefixes: [pplx-]
hosts: [api.perplexity.ai]
hostVariables: [PERPLEXITY_BASE_URL]
shape: "{alnum:48}"
reads: [POST /search]
