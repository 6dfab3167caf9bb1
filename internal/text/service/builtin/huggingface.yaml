# Checked against the npm package @huggingface/hub
id: huggingface
name: Hugging Face
variables: [HF_TOKEN, HUGGING_FACE_HUB_TOKEN, HUGGINGFACE_API_KEY, HUGGINGFACEHUB_API_TOKEN, HUGGINGFACE_TOKEN, HUGGINGFACE_KEY, HUGGINGFACE_API_TOKEN,
  HUGGINGFACE_ACCESS_TOKEN, HUGGING_FACE_KEY, HUGGING_FACE_API_KEY, HUGGING_FACE_TOKEN]
prefixes: [hf_]
# Not hf.space or endpoints.huggingface.cloud, where anyone can run a server.
hosts: [huggingface.co, router.huggingface.co]
hostVariables: [HF_ENDPOINT]
shape: "{alnum:34}"
reads: [POST /api/*/*/*/paths-info/*]
