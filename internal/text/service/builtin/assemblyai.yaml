# Checked against the npm package assemblyai
id: assemblyai
name: AssemblyAI
variables: [ASSEMBLYAI_API_KEY, ASSEMBLYAI_KEY]
hosts: [api.assemblyai.com, api.eu.assemblyai.com, streaming.assemblyai.com, llm-gateway.assemblyai.com]
shape: "{hex:32}"
