"""The entanglers that are modelled as they are played: Rydberg and Mølmer-Sørensen."""
