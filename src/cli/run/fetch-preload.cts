// Loaded into each Node program under `countersign run`. Before Node 22.21, fetch ignores the proxy variables.
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);

if (major >= 20 && major < 24 && !(major === 22 && minor >= 21)) {
  const builtIn = globalThis.fetch;
  let proxied: Promise<void> | undefined;
  globalThis.fetch = async function fetch(...args) {
    // Loaded only by a program that fetches. One that has set a dispatcher of its own keeps it.
    proxied ??= import('undici').then(({ EnvHttpProxyAgent, getGlobalDispatcher, setGlobalDispatcher }) => {
      if (getGlobalDispatcher().constructor.name === 'Agent') setGlobalDispatcher(new EnvHttpProxyAgent());
    });
    await proxied;
    return builtIn(...args);
  };
}
