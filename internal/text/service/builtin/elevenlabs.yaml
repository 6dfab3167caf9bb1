# Checked against the repository elevenlabs/elevenlabs-python
id: elevenlabs
name: ElevenLabs
variables: [ELEVENLABS_API_KEY, ELEVEN_API_KEY, ELEVEN_LABS_API_KEY, ELEVENLABS_KEY]
hosts: [api.elevenlabs.io, api.us.elevenlabs.io]
placements: [template, credential, "header:xi-api-key"]
shape: "{hex:48}"
forms:
  - {prefix: sk_}
