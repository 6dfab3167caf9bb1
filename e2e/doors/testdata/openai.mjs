// Streams a reply with the SDK's defaults: the key and the URL come from the environment.
import OpenAI from "openai";

const stream = await new OpenAI().chat.completions.create({ model: "mock", stream: true, messages: [{ role: "user", content: "Hello" }] });
for await (const chunk of stream) console.log(chunk.choices[0].delta.content);
