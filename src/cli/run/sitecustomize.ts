/** Several of the vendors' Python SDKs pass certifi's own file, whatever the variables say. Python runs this as it starts. */
export const SITECUSTOMIZE = `import os, sys

here = os.path.dirname(os.path.abspath(__file__))
bundle = os.path.join(os.path.dirname(here), "REQUESTS_CA_BUNDLE.pem")


def patch(certifi):
    certifi.where = sys.modules.get("certifi.core", certifi).where = lambda: bundle


class PatchCertifi(object):
    def find_module(self, name, path=None):
        return None

    def find_spec(self, name, path=None, target=None):
        if name != "certifi":
            return None
        others = (f.find_spec(name, path) for f in sys.meta_path if f is not self and hasattr(f, "find_spec"))
        spec = next((found for found in others if found), None)
        if spec and spec.loader:
            spec.loader = PatchingLoader(spec.loader)
        return spec


class PatchingLoader(object):
    def __init__(self, loader):
        self.loader = loader

    def __getattr__(self, name):
        return getattr(self.loader, name)

    def exec_module(self, module):
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        patch(module)


def hand_over():
    """Runs the sitecustomize that this one hides."""
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != here]
    own = sys.modules.pop("sitecustomize")
    try:
        import sitecustomize
    except ImportError as error:
        sys.modules["sitecustomize"] = own
        if getattr(error, "name", "sitecustomize") != "sitecustomize":
            raise


if "certifi" in sys.modules:
    patch(sys.modules["certifi"])
sys.meta_path.insert(0, PatchCertifi())
hand_over()
`;
