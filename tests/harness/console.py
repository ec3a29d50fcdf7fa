"""A browser with no JavaScript: it reads pages, and sends the forms that they hold."""

from selectolax.lexbor import LexborHTMLParser


class Page:
    def __init__(self, console, response):
        self.console, self.response, self.status = console, response, response.status_code
        self.path = response.request.full_path.removesuffix("?")
        self.html = LexborHTMLParser(response.text)

    def texts(self, selector):
        return [" ".join(node.text().split()) for node in self.html.css(selector)]

    @property
    def text(self):
        return " ".join(self.texts("main") or self.texts("body"))

    @property
    def errors(self):
        """By field."""
        shown = {
            node.id.removesuffix("-error"): node.text() for node in self.html.css("[id$=-error]")
        }
        return {name: text for name, text in shown.items() if text}

    def _form(self, button):
        for form in self.html.css("main form[method=post]"):
            for node in form.css("button"):
                if button is None or node.text().strip().startswith(button):
                    return form, node
        raise AssertionError(f"no button {button} in: {self.text}")

    def values(self, button=None):
        form, pressed = self._form(button)
        values = {}
        for node in [*form.css("input[name], textarea, select"), pressed]:
            named = node.attributes
            if "name" not in named or (
                named.get("type") in ("checkbox", "radio") and "checked" not in named
            ):
                continue
            if node.tag == "select":
                named = (
                    named | (node.css_first("[selected]") or node.css_first("option")).attributes
                )
            value = node.text() if node.tag == "textarea" else named.get("value") or ""
            values.setdefault(named["name"], []).append(value)
        return {name: found[0] if len(found) == 1 else found for name, found in values.items()}

    def submit(self, button=None, /, **typed):
        """True ticks a box, and False clears it."""
        form, _ = self._form(button)
        for name, value in typed.items():
            if isinstance(value, bool):
                typed[name] = form.css_first(f"[name={name}]").attributes["value"] if value else []
        action = form.attributes.get("action", self.path)
        return self.console.post(action, **self.values(button) | typed)


class Console:
    def __init__(self, app):
        self.client = app.test_client()

    def get(self, path, **options):
        return Page(self, self.client.get(path, **{"follow_redirects": True} | options))

    def post(self, path, /, **fields):
        if "csrf_token" not in fields:
            fields["csrf_token"] = self.csrf_token()
        return Page(self, self.client.post(path, data=fields, follow_redirects=True))

    def csrf_token(self):
        return self.get("/login").values()["csrf_token"]

    def send(self, path, /, **typed):
        return self.get(path).submit(**typed)

    def sign_in(self, username, password):
        assert not self.send("/login", username=username, password=password).path.startswith(
            "/login"
        )
        return self

    @property
    def is_signed_in(self):
        return not self.get("/reservations").path.startswith("/login")
