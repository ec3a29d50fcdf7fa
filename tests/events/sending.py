from services.events import sender


def send(desk, webhook_id=1, allow_private=True):
    with desk.context():
        return sender.send_due(webhook_id, allow_private=allow_private)
