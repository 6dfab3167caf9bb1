# Checked against https://docs.pinecone.io/reference/api/authentication
id: pinecone
name: Pinecone
variables: [PINECONE_API_KEY, PINECONE_KEY]
prefixes: [pcsk_]
# Each index has a host of its own, and Pinecone runs them all.
hosts: ["*.pinecone.io"]
reads: [POST /query, POST /describe_index_stats, POST /records/namespaces/*/search]
