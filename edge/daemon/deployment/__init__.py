"""Takes the models that `fadewatch deploy` sends. It runs only if the settings name a `model_key`.

1. `task.DeploymentTask` hears an announcement, and hands it unread to a child process.
2. That process, `download`, checks the signature, the size and the version. Only then does it
   fetch the archive, check its hash, and unpack it into a folder of its own.
3. The worker tries the model: on a made-up battery, and on each real battery's stored history.
4. The store records the model, and each battery changes over and restates its forecast.

Until the last step nothing in use has changed, so any failure leaves the old model running. The
daemon itself loads neither the cryptography library nor the archive.
"""
