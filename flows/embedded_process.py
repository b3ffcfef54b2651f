"""The process of the embedded Prefect server.

It prints its port, and ends when its standard input closes: so it cannot outlive the run, however that ends.
"""

import gc
import os
import socket
import sys
import threading


def main() -> None:
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    listener.listen()
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    server = None

    def follow_the_run() -> None:
        os.read(sys.stdin.fileno(), 1)
        if server is None:
            os._exit(0)
        server.should_exit = True  # lets a migration of the database finish

    threading.Thread(target=follow_the_run, daemon=True).start()
    gc.disable()  # the imports make many objects and little garbage
    import uvicorn
    from prefect.server.api.server import create_app

    application = create_app(ephemeral=True, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(
        uvicorn.Config(application, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    )
    server.run(sockets=[listener])


if __name__ == "__main__":
    main()
