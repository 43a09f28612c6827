"""The fleet's loop, which runs off the gateway: collect, learn, send the model back, plan.

    gateways -> broker -> `collector` -> `database` -> `training_data` -> a model -> `signed_model`
                                                    -> `plan`, `export`, `report`

`tables` lays the database out and `rows` turns messages into its rows and back; `slots` lets
several collectors work on one database. `data_folder` reads the cells that `evaluate` scores.
The gateway's side of a deployment is in `edge.daemon.deployment`.
"""
